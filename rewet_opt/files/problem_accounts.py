    accounts = []
    for entry, experiment in zip(table["experiment"], problem.experiments, strict=True):
        if isinstance(entry["data"], str):
            options = ReadOptions(**{key: entry[key] for key in entry if key in ReadOptions.model_fields})
            account = inspect_file(data_file(path.expanduser().parent, entry["data"]), options)
            accounts.append(account.replace(data=experiment.data))
    return accounts, problem
