"""The example of Quan, Cui, Sayed and Poor (2008, arXiv 0801.3049): two nodes, eight subbands."""

from sscd_fusion.optimiser.problem import Problem


def paper_example() -> Problem:
    return Problem(
        model="paper",
        samples=100,
        noise_power=1,
        gains=[
            [0.17, 0.21, 0.27, 0.14, 0.37, 0.38, 0.49, 0.33],
            [0.21, 0.17, 0.21, 0.21, 0.17, 0.43, 0.15, 0.35],
        ],
        rate=[356, 327, 972, 806, 755, 68, 720, 15],
        cost=[0.71, 5.95, 3.91, 4.21, 0.44, 2.03, 0.58, 2.85],
        max_miss=0.1,
        max_false_alarm=0.5,
        interference_budget=1.2,
    )
