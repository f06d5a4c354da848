"""The constants that were fitted to simulations of IBM's Heron devices.

`python benchmarks/refit.py FOLDER` shows the error as each is varied.
"""

#: The share of the shots with a gate error that are kept, in a random state.
STRAY_SHARE = 0.2
#: How often an error brings back a shot that the mixer discarded, relative to other stray counts.
#: That is rare if an ancilla has flagged the shot, and common if it is in a padding state.
REVIVED_FLAGGED, REVIVED_FROM_PADDING = 0.2, 2.0
#: The mixer scatters stray counts, so this much of the reference's pattern recurs at Γ > 0.
PATTERN_KEPT = 0.6
#: How far the stray counts at Γ > 0 may differ from those that the reference foretells.
UNREMOVED_NOISE = 0.2
#: By default a circuit gets the most of these steps that leaves it this share of error-free shots.
STEPS_AND_LEAST_CLEAN_SHARE = ((4, 0.9), (3, 0.6), (2, 0.25))
#: Readout errors are corrected, so they cost only variance. A patch's count at this fraction.
READOUT_WEIGHT = 0.15
#: A patch is good if its expected number of errors is within this margin or factor of the best.
GOOD_PATCH = 0.025, 1.75
#: With its noise measured and removed, a worse patch is still worth its shots.
GOOD_MITIGATED_PATCH = 0.15, 2.0
