"""When Newton's method on a likelihood stops.

Gains and scores are in units of the smallest positive outcome, so that the scale of a count does
not matter.
"""

# A regular fit takes under ten steps. Under separation each step moves the index by about one.
MOST_STEPS = 200
# After this many halvings a step is rounding error.
MOST_HALVINGS = 50
# The steps have converged once no index moves by this much: the next would be about its square.
STILL = 1e-5
# Under separation some indices never stop, but the likelihood does: a step gains less than this.
FLAT = 1e-11
# The separated rows' scores are then about as small, so those below this are predicted perfectly.
PERFECT = 1e-9
# A step may lose this share of the log-likelihood, which is the rounding of its sum.
ROUNDING = 1e-12
# A step needs only this rough a projection on the effects: the next one mends it.
ROUGH = 1e-4
