"""The numerical thresholds that all back ends share."""

# Coordinates are scaled by a power of two, which is exact, so that the largest is near 2**20.
# The formula is quartic in length, and this leaves float32 room on both sides.
SCALE_EXPONENT = 20

# A point counts as known to within this many machine epsilons of its distance from the origin.
# Rounding once moves it by at most 0.5. Flat networks rotated twice in float32 needed 0.6, and any
# more than is needed takes true linking for rounding.
ROUNDING = 0.75

# Times epsilon · reach · (|u| + |v|) · (P + Q + R + S), this bounds the exact coplanarity test
# from above, rounding in the triple product included. Pairs above the bound skip that test.
COPLANAR_SCREEN = 3.0

# Where the arguments of atan2 fall below this share of (P + Q + R + S)⁴ they have cancelled, as
# happens when an end point comes near the other segment. Such pairs are redone in float64.
CANCELLATION = 1 / 1024

# From about this many edge lengths away from the origin, float32 takes true linking for rounding.
RESOLVED_LENGTHS = 1500
