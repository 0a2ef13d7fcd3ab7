"""Design the cheapest buildable mixture for a cover depth, with no problem file. The prices are made up."""

import rewet_opt as ro

problem = ro.Problem(
    design={
        "limit": {"deepest_front": "20 mm", "at": "28 d"},
        "vary": {"water_cement_ratio": [0.30, 0.55], "aggregate_cement_ratio": [2, 6]},
        "objective": "lowest-cost",
        "cost": {"cement": 0.13, "aggregate": 0.02},
        "constraints": {"exposure": "XC4", "min_paste": 0.30},
    }
)
mixture = ro.design(problem)

for ingredient, mass in mixture.batch_kg_m3.items():
    print(f"{ingredient:10}{mass:6.0f} kg/m^3")
for each in mixture.requirements:
    if each.gain:
        print(
            f"Relaxing {each.label} from {each.bound:g} to {each.relaxed_to:g} saves {-each.gain:.2f} per "
            "m^3."
        )
