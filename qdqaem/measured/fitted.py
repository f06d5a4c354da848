"""The constants that were fitted to simulations, mostly of IBM's Heron devices.

benchmarks/refit.py shows the error as one of them is varied.
"""

#: The share of the shots with a gate error that are kept, in a random state.
STRAY_SHARE = 0.2
#: How often an error brings back a shot that the mixer discarded, relative to other stray counts.
#: That is rare if an ancilla has flagged the shot, and common if it has leaked into padding.
REVIVED = {False: 0.12, True: 0.34}
#: The mixer scatters stray counts, so this much of the reference's pattern recurs at Γ > 0.
PATTERN_KEPT = 0.6
#: How far the stray counts at Γ > 0 may differ from those that the reference foretells.
UNREMOVED_NOISE = 0.2
#: By default a circuit gets the most of these steps that leaves it this share of error-free shots.
#: That goes by whether the mixer leaks into padding, which spares ancillas whose errors matter,
#: and by whether there is a power, which tolerates noise and needs a second step.
STEPS_AND_LEAST_CLEAN_SHARE = {
    (False, False): ((4, 0.98), (3, 0.96), (2, 0.93)),
    (True, False): ((4, 0.95), (3, 0.75), (2, 0.6)),
    (False, True): ((2, 0.65),),
    (True, True): ((2, 0.4),),
}
#: Readout errors are corrected, so they cost only variance. A patch's count at this fraction.
READOUT_WEIGHT = 0.15
#: A patch is good if its expected number of errors is within this margin or factor of the best.
GOOD_PATCH = 0.025, 1.75
#: With its noise measured and removed, a worse patch is still worth its shots.
GOOD_MITIGATED_PATCH = 0.15, 2.0
#: Up to this βΓ on the ring, circuits with shots do all of the cooling.
STRENGTH_WITHOUT_POWER = 1.6
#: Beyond it, the power leaves this βΓ to a circuit of one step, and this to a longer one.
STRENGTH_UNDER_POWER = 0.4, 0.65
#: The steps that Aer with shots then takes.
STEPS_UNDER_POWER = 2
#: Without shots, the steps for each unit of βΓ, and the βΓ beyond which a power takes over.
STEPS_PER_STRENGTH, STRENGTH_WITHOUT_NOISE = 4, 64
#: From this βΓ on the steps grow faster, since odd rings hang on ever smaller splittings.
STEEPER_FROM = 12
#: With so many steps, this is how often one damps the far states.
DAMPED_EVERY = 8
#: The most groups under a power.
GROUPS_UNDER_POWER = 24
#: An estimated error above this is always warned of. The second holds once Γ = 0 is `BLURRED` off:
#: components are then so wide that the energies show less of an error across them.
HARMFUL_ERROR, BLURRED = (0.12, 0.065), 0.7
#: A linear step whose own error is below this is taken without trying others.
GOOD_LINEAR_STEP = 0.035
#: The share of the quantum correction that mitigated noise costs, if every shot has an error.
NOISE_LEFT = 0.5
