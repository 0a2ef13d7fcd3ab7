"""The page as a lab engineer uses it, in a real browser. All the data are synthetic."""

import io
import re
import shlex
import time
import tomllib
import zipfile
from urllib.parse import unquote

import numpy as np
import openpyxl
import psutil
import pytest
from serving import Server

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.measurements.lab_files.cells import MAX_BYTES
from rewet_opt.report.view import view_of

expect = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed").expect
pytestmark = pytest.mark.slow

ONE_DISC = "\n".join(
    ",".join(line.split(",")[:2])
    for line in bundled("data/synthetic/discs-wc-50.csv").read_text().split("\n")
)
FOUR_SPECIMENS = "time [h],uptake A [mm],uptake B [mm],uptake C [mm],uptake D [mm]\n" + "".join(
    f"{root**2},{root},{1.1 * root:g},{1.2 * root:g},{1.3 * root:g}\n" for root in (0.5, 1, 1.5, 2)
)
RAIN_LOG = "start,end,phase\n" + "".join(
    f"2026-03-{day} 09:00,2026-03-{day} 15:00,rain\n" for day in ("02", "09", "16")
)


def arrive(page, address):
    page.wait_for_url(address)
    page.wait_for_function("window.did_handshake")


def go(page, step):
    link = page.get_by_role("navigation").get_by_role("link", name=step)
    address = link.evaluate("link => link.href")
    link.click()
    arrive(page, address)


def choose_files(page, files):
    chosen = [
        {"name": name, "mimeType": "", "buffer": content.encode() if isinstance(content, str) else content}
        for name, content in files.items()
    ]
    page.locator(".drop input").first.set_input_files(chosen)


def start_with(page, server, name, content):
    """Gives the folder of the new study."""
    choose_files(page, {name: content})
    arrive(page, "**/data")
    return folder_of(page, server)


def folder_of(page, server):
    return server.folder / unquote(page.url.split("/")[-2])


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def field(page, label):
    return page.get_by_role("textbox", name=label, exact=True)


def fill(page, values):
    for label, value in values.items():
        field(page, label).fill(value)
        field(page, label).blur()


def pick(page, label, option):
    page.get_by_role("combobox", name=label, exact=True).click()
    page.get_by_role("option", name=option, exact=True).click()


def error_of(page, label):
    return page.locator(".q-field--error", has=field(page, label))


def unfold(page, title):
    page.locator("summary", has_text=title).click()


def run(page, label, title, state="done"):
    """Press the button, and give the card of the result."""
    button(page, label).click()
    card = page.locator(".run:not(.running)", has=page.get_by_role("heading", name=title))
    expect(card).to_be_visible()
    assert state in card.get_attribute("class"), card.inner_text()
    return card


def download(page, within, label):
    with page.expect_download() as started:
        button(within, label).click()
    return started.value.path().read_bytes()


def unzipped(content):
    return zipfile.ZipFile(io.BytesIO(content))


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def stored(study, name="problem.toml"):
    return tomllib.loads((study / name).read_text(encoding="utf-8"))


def repeated(page, card, cli, folder, monkeypatch):
    """The result of the command that the downloaded problem file names, in a folder of its own."""
    unzipped(download(page, card, "Problem file")).extractall(folder)
    (problem,) = folder.glob("*.toml")
    arguments = shlex.split(re.search(r"# +rewet-opt (.*)", problem.read_text(encoding="utf-8"))[1])
    monkeypatch.chdir(folder)
    assert cli(*arguments).status == 0
    return ro.load_result(arguments[-1])


def test_a_sheet_leads_to_a_design_that_the_command_line_repeats(page, server, cli, tmp_path, monkeypatch):
    study = start_with(page, server, "disc.csv", ONE_DISC)
    expect(page.locator(".headline")).to_contain_text("17 readings")
    expect(page.locator(".sheet thead")).to_contain_text("mass [g]")
    expect(page.locator(".sheet .reading")).to_have_count(18)
    expect(page.locator("figure img")).to_be_visible()

    go(page, "Explain")
    button(page, "Compare the mechanisms").click()
    expect(page.get_by_role("alert")).to_contain_text("wet face")

    go(page, "Specimens")
    expect(page.get_by_text("Assumed: height 100 mm")).to_be_visible()
    fill(page, {"Diameter": "100", "Height": "50", "w/c": "0,5", "Aggregate/cement": "5", "Immersion": "0"})
    expect(page.locator(".headline")).to_contain_text(re.compile(r"4\.76|0\.00476"))
    unfold(page, "Work out the porosity")
    fill(page, {"Oven-dry mass": "892.4", "Mass at the start": "907", "Saturated mass": "941.1"})
    button(page, "Work them out").click()
    expect(field(page, "Porosity")).to_have_value("0.124")
    expect(field(page, "Initial saturation")).to_have_value("0.2998")
    expect(page.get_by_text("Assumed:")).to_have_count(0)

    go(page, "Explain")
    comparison = run(page, "Compare the mechanisms", "Comparison 1")
    expect(comparison.locator(".headline")).to_contain_text("swelling")
    expect(comparison.locator("figure img").first).to_be_visible()
    expect(comparison).to_contain_text("swelling_factor")
    fit = run(page, "Fit this model", "Fit 2")
    again = repeated(page, fit, cli, tmp_path / "fit", monkeypatch)
    for name, estimate in ro.load_result(study / "fit-2").estimates.items():
        assert again.estimates[name].value == pytest.approx(estimate.value, rel=1e-6, abs=1e-9)

    go(page, "Predict and design")
    fill(page, {"Greatest depth": "28"})
    design = run(page, "Design the mixture", "Design 3, from fit 2")
    designed = ro.load_result(study / "design-3")
    assert designed.achieved_cm == pytest.approx(2.8, rel=0.002) and designed.response.low is not None
    expect(design.locator(".headline")).to_contain_text("28 mm")
    expect(design).to_contain_text(f"{designed.batch_kg_m3['cement']:.0f}")
    again = repeated(page, design, cli, tmp_path / "design", monkeypatch)
    assert again.design == pytest.approx(designed.design, rel=1e-6)

    fill(page, {"w/c": f"{designed.design['water_cement_ratio']:.5f}"})
    prediction = run(page, "Predict the depth", "Prediction 4")
    predicted = ro.load_result(study / "simulate-4")
    assert predicted.deepest_front == pytest.approx(2.8, rel=0.01)
    again = repeated(page, prediction, cli, tmp_path / "prediction", monkeypatch)
    np.testing.assert_allclose(again.front_depth_interval, predicted.front_depth_interval, rtol=1e-6)

    go(page, "Take away")
    row = page.locator(".listed-run", has_text="Design 3")
    assert download(page, row, "Report") == (study / "design-3" / "report.html").read_bytes()
    assert "batch.csv" in unzipped(download(page, row, "Tables")).namelist()
    assert "design.png" in unzipped(download(page, row, "Figures")).namelist()
    expect(page.get_by_text("out of date")).to_have_count(0)

    # Every result rests on the specimens, so a new height dates them all, and the old one restores them.
    for height, dated in (("51", 4), ("50", 0)):
        go(page, "Specimens")
        fill(page, {"Height": height})
        go(page, "Take away")
        expect(page.locator(".listed-run")).to_have_count(4)
        expect(page.get_by_text("out of date")).to_have_count(dated)


def test_a_table_is_picked_and_the_readers_question_is_answered_with_buttons(page, server):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.title = "first"
    for sheet, heading, count in (
        (book.active, "uptake [mm]", 4),
        (book.create_sheet("second"), "penetration [mm]", 5),
    ):
        sheet.append(["time [h]", heading])
        for root in range(1, count + 1):
            sheet.append([root**2, root])
    book.save(content)
    study = start_with(page, server, "book.xlsx", content.getvalue())
    button(page, "Table 1").click()
    expect(page.locator(".headline")).to_contain_text("4 readings")
    button(page, "Pick another table").click()
    unfold(page, "Tables that need more answers")
    button(page, "Table 2").click()
    expect(page.locator(".sheet .asked")).to_have_text(["penetration [mm]"])
    page.get_by_role("button", name="as front depth").click()
    expect(page.locator(".headline")).to_contain_text("5 readings")
    assert ro.load_problem(study / "problem.toml").experiments[0].data.kind == ("front_depth",) * 5


def test_readings_and_specimens_are_left_out_grouped_and_corrected(page, server):
    study = start_with(page, server, "four.csv", FOUR_SPECIMENS)
    headline = page.locator(".headline")
    page.locator('[data-cell="3,2"]').click()
    expect(headline).to_contain_text("15 readings")
    for key in ("ArrowDown", "ArrowRight", "Enter"):
        page.keyboard.press(key)
    expect(headline).to_contain_text("14 readings")
    expect(page.locator('.left-out[data-cell="4,3"]')).to_be_focused()
    page.keyboard.press("Space")
    expect(headline).to_contain_text("15 readings")

    unfold(page, "Group the specimens")
    fill(page, {"Mixture of A": "wet"})
    button(page, "Apply to the specimens").click()
    expect(page.get_by_role("alert")).to_contain_text("every specimen")
    fill(page, {"Mixture of B": "wet", "Mixture of C": "dry", "Mixture of D": "dry"})
    page.get_by_role("checkbox", name="Use D").click()
    button(page, "Apply to the specimens").click()
    expect(headline).to_contain_text("11 readings of 2 mixtures")

    unfold(page, "Correct a column")
    pick(page, "Quantity", "time")
    fill(page, {"Unit": "min"})
    button(page, "Read the columns this way").click()
    expect(page.locator(".sheet thead")).to_contain_text("time [min]")

    go(page, "Specimens")
    fill(page, {"w/c of wet": "0.6", "w/c of dry": "0.4"})
    eventually(lambda: len(stored(study)["experiment"][0].get("group_ratios", ())) == 2)
    data = ro.load_problem(study / "problem.toml").experiments[0].data
    assert data.group_ratios == {"wet": 0.6, "dry": 0.4}
    assert dict(zip(data.specimen, data.group, strict=True)) == {"A": "wet", "B": "wet", "C": "dry"}
    assert data.time.max() == pytest.approx(4 / 1440)


def test_files_that_cannot_be_used_say_why_and_the_others_are_kept(page, server, tmp_path):
    with (large := tmp_path / "large.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    page.locator(".drop input").first.set_input_files(large)
    expect(page.get_by_text("large.csv: is over the limit of 50 MB")).to_be_visible()
    script = f"open({str(tmp_path / 'ran')!r}, 'w')"
    choose_files(page, {"good.csv": FOUR_SPECIMENS, "script.py": script, "old.toml": ""})
    arrive(page, "**/data")
    expect(page.get_by_text("old.toml: is a problem file")).to_be_visible()
    expect(page.locator(".headline")).to_contain_text("16 readings")
    card = page.locator(".card", has_text="script.py")
    expect(card.get_by_role("alert")).to_be_visible()
    button(card, "Remove this file").click()
    expect(page.locator(".card")).to_have_count(1)
    assert not (tmp_path / "ran").exists()


def test_a_dropped_file_starts_a_study_and_its_windows_of_time_can_be_changed(page):
    page.evaluate(
        """content => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([content], "dropped.csv"));
            document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
        }""",
        FOUR_SPECIMENS,
    )
    arrive(page, "**/dropped/data")
    go(page, "Specimens")
    unfold(page, "Change the windows")
    fill(page, {"Initial window to": "3"})
    expect(page.locator(".card")).to_contain_text("1 min to 3 h")
    assert b"1 min to 3 h" in download(page, page, "Report of the rates")


def test_errors_appear_beside_their_field_and_two_tabs_keep_each_others_edits(page, server):
    study = start_with(page, server, "tabs.csv", FOUR_SPECIMENS)
    go(page, "Specimens")
    other = page.context.new_page()
    other.goto(page.url)
    fill(other, {"Height": "40"})
    expect(field(page, "Height")).to_have_value("40")
    fill(page, {"w/c": "0.45"})
    expect(field(other, "w/c")).to_have_value("0.45")
    other.close()

    fill(page, {"Porosity": "12", "Diameter": "ten", "Immersion": "45"})
    expect(error_of(page, "Porosity")).to_contain_text("12")
    expect(error_of(page, "Diameter")).to_contain_text("'ten' is not a number")
    expect(error_of(page, "Immersion")).to_be_visible()
    assert stored(study)["parameters"] == {"length": "40 mm", "water_cement_ratio": 0.45}
    fill(page, {"Height": "60"})
    expect(error_of(page, "Immersion")).to_have_count(0)
    page.reload()
    expect(field(page, "Immersion")).to_have_value("45")

    (study / "problem.toml").write_text('[[experiment]]\ndata = "../../output.txt"\n')
    go(page, "Data")
    expect(page.get_by_role("alert")).to_contain_text("outside the folder")


def test_a_job_is_cancelled_a_crash_is_shown_and_a_restart_loses_nothing(page, tmp_path):
    def workers():
        children = psutil.Process(own.process.pid).children()
        return [child for child in children if "rewet_opt.app.worker" in child.cmdline()]

    with Server(tmp_path / "studies") as own:
        page.goto(own.address)
        button(page, "Three mixtures").click()
        arrive(page, "**/data")
        study = folder_of(page, own)
        go(page, "Explain")
        button(page, "Compare the mechanisms").click()
        expect(page.get_by_role("progressbar")).to_be_visible()
        page.reload()
        expect(page.locator(".running")).to_contain_text("%")
        button(page, "Fit this model").click()
        expect(page.get_by_role("alert")).to_contain_text("Comparison 1 is still running")
        run(page, "Cancel", "Comparison 1", "stopped")
        assert not workers() and not (study / "compare-1" / "result.json").exists()

        button(page, "Compare the mechanisms").click()
        eventually(workers)
        workers()[0].kill()
        expect(page.locator(".failed")).to_contain_text("ended unexpectedly")

        go(page, "Predict and design")
        fill(page, {"Time": "5"})
        headline = run(page, "Predict the depth", "Prediction 3").locator(".headline").inner_text()
        page.goto("about:blank")
    with Server(tmp_path / "studies") as own:
        page.goto(own.address)
        page.get_by_role("link", name=study.name).click()
        go(page, "Predict and design")
        expect(field(page, "Time")).to_have_value("5")
        expect(page.locator(".run:not(.out-of-date) .headline")).to_have_text(headline)


def test_a_design_with_no_solution_shows_its_curve_and_the_best_that_can_be_reached(page, server):
    study = start_with(page, server, "none.csv", FOUR_SPECIMENS)
    go(page, "Predict and design")
    fill(page, {"Greatest depth": "2"})
    card = run(page, "Design the mixture", "Design 1", "failed")
    expect(card.get_by_role("alert")).to_contain_text(re.compile(r"No solution.* mm .*0\.3", re.DOTALL))
    expect(card.locator("figure img")).to_be_visible()
    assert not (study / "design-1" / "result.json").exists()
    fill(page, {"Greatest depth": "25"})
    expect(card).to_contain_text("Out of date")


def test_the_exposure_is_rain_tides_or_a_log(page, server):
    study = start_with(page, server, "exposure.csv", FOUR_SPECIMENS)
    go(page, "Predict and design")
    pick(page, "Exposure", "Tides")
    expect(field(page, "Wet for")).to_have_value("6.2")
    pick(page, "Exposure", "Rain")
    expect(field(page, "Wet for")).to_have_value("6")
    pick(page, "Confidence", "90%")
    unfold(page, "Constraints")
    pick(page, "Exposure class", "XC4")
    fill(page, {"Wet for": "3", "Least cement": "320", "Time": "21"})
    eventually(lambda: stored(study, "design.toml")["design"]["limit"]["at"] == "21 d")
    design = ro.load_problem(study / "design.toml").design
    assert (design.confidence, design.constraints.exposure) == (0.9, ("XC4",))
    assert (design.schedule[0].wet, design.constraints.min_cement) == pytest.approx((3 / 24, 0.32))

    pick(page, "Exposure", "A log of wet and dry times")
    expect(page.locator(".drop")).to_be_visible()
    button(page, "Predict the depth").click()
    expect(page.get_by_text("First choose the log")).to_be_visible()
    choose_files(page, {"rain.csv": RAIN_LOG})
    page.locator(".question").get_by_role("textbox").fill("0.5")
    button(page, "Use this value").first.click()
    expect(page.get_by_text("rain.csv holds")).to_be_visible()
    run(page, "Predict the depth", "Prediction 1")
    assert ro.load_result(study / "simulate-1").deepest_front == pytest.approx(3.65, rel=0.02)


@pytest.mark.parametrize("model", ["capillary", "published"])
def test_a_slider_redraws_all_three_charts(page, server, model, cli, tmp_path):
    page.goto(f"{server.address}explore?model={model}")
    headline, curves = page.locator(".headline"), page.locator(".charts svg")
    expect(headline).to_contain_text("After 7 d")
    expect(curves.filter(has_text="[mm]")).to_have_count(3)
    before = [chart.inner_html() for chart in curves.all()]
    page.get_by_role("slider", name="Time", exact=True).press("PageDown")
    expect(headline).not_to_contain_text("After 7 d")
    eventually(
        lambda: all(chart.inner_html() != old for chart, old in zip(curves.all(), before, strict=True))
    )
    shown = headline.inner_text()
    page.reload()
    expect(headline).to_have_text(shown)
    (tmp_path / "explore.toml").write_bytes(download(page, page, "Problem file"))
    assert " ".join(cli("simulate", tmp_path / "explore.toml").out.split()).startswith(shown)


def test_a_result_folder_of_the_command_line_opens(page, server, simulated, tmp_path):
    simulated.save(tmp_path / "elsewhere")
    (tmp_path / "elsewhere" / "report.html").write_text("This is not the page's own report.")
    page.get_by_label("Open a result folder").set_input_files(tmp_path / "elsewhere")
    headline = page.locator(".run .headline")
    expect(headline).to_have_text(view_of(simulated).headline)
    assert b"<h1" in download(page, page.locator(".run"), "Report")
    (tmp_path / "elsewhere").rename(server.folder / "by-hand")
    page.goto(server.address)
    button(page, "Open by-hand").click()
    expect(headline).to_have_text(view_of(simulated).headline)


def test_names_and_cells_stay_text(page, server):
    markup = "<img src=x onerror=alert(1)>"
    content = f"time [h],specimen,uptake [mm],{markup}\n" + "".join(
        f"{root**2},{name},{root},{{{{7*7}}}}\n" for name in (markup, "=1+1") for root in (0.5, 1, 1.5, 2)
    )
    start_with(page, server, "a&amp;{{7+7}}<b>.csv", content)
    expect(page.get_by_role("heading", level=2)).to_have_text("a&amp;{{7+7}}_b_.csv")
    expect(page.locator('[data-cell="2,2"]')).to_have_text(markup)
    expect(page.locator('[data-cell="2,4"]')).to_have_text("{{7*7}}")
    unfold(page, "Group the specimens")
    expect(page.get_by_role("checkbox", name=f"Use {markup}")).to_be_visible()
    expect(page.locator("img[onerror]")).to_have_count(0)
    go(page, "Specimens")
    expect(page.get_by_role("cell", name=markup).first).to_be_visible()
    expect(page.locator("img[onerror]")).to_have_count(0)


def test_every_screen_is_reached_by_keyboard_fits_the_width_and_explains_its_fields(page):
    def press(name):
        for _ in range(80):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.innerText").startswith(name):
                return page.keyboard.press("Enter")
        raise AssertionError(f"The Tab key does not reach {name!r}.")

    for name, step, ready in (
        ("Four discs", "data", "figure"),
        ("Next", "specimens", "figure"),
        ("Next", "explain", ".note"),
        ("Next", "design", ".notice"),
        ("Next", "files", ".note"),
        ("Explore", "explore*", "svg text"),
    ):
        press(name)
        arrive(page, f"**/{step}")
        expect(page.locator(ready).first).to_be_visible()
        page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= 1280, step
        unexplained = page.locator(".q-field").evaluate_all(
            """fields => fields.filter(field => [".q-field__label", ".q-field__messages"]
                .some(part => !field.querySelector(part)?.textContent)).map(field => field.textContent)"""
        )
        assert unexplained == [], step
