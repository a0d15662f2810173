"""The numbers that several steps from shapes to mesh must agree on. A number of one step alone is in its own file."""

import numpy as np

# Outlines

ARC_POINTS = 91  # the points that stand for an arc in an outline's bounds and area: one a degree on a quarter circle
BOUNDS_SLACK = 1e-3  # of an outline's extent: a margin on its bounds, since an arc bulges between those points
CURVE_SAMPLES = 9  # points on each curved segment, which the mesh follows as the polynomial through them

# Snapping, in multiples of the snapping tolerance. The tolerance is chosen so that no distance in the drawing lies in
# the AMBIGUOUS range. The tests whose thresholds lie within that range then agree on whether two things meet.

AMBIGUOUS = (0.4, 12)  # the distances that are neither plainly nothing nor plainly a gap
SAME_POINT = 2  # points this close are one vertex, and curves this close meet
ON_CURVE = 3  # a vertex this close to a curve cuts it; it is above SAME_POINT, since merging moves a vertex
LEAST_GAP = 4  # an interface that is nearer than this touches, and leaves no gap to resolve
SAME_CURVE = 2 * ON_CURVE  # two pieces between the same vertices that stay this close are one edge
SMALLEST_ELEMENT = 10  # a floor on the size along an edge, so that its nodes stay clearly apart
STRAIGHT_ARC = 1e-2  # an arc that stays this close to its chord is taken as straight
NEAR_EDGE = 100  # how far from a point of the mesh's boundary the edge that it lies on is looked for
FOLDED_BY_SNAPPING = 1e4  # a corner's element that is smaller than this may be folded by the snapping of its vertex

# Rounding, as shares of the largest coordinate

ROUNDING = 1e-14  # a distance that rounding alone may cause, and so the least snapping tolerance
ROUNDED_BULGE = 2e-15  # an edge that departs from its chord by less is straight
ROUNDED_DEPTH = 4e-15  # a vertex this close to a depth of the PML lies at that depth
ROUNDED_HEIGHT = 3e-14  # a triangle of less height is flat, so the grading of a corner stops short of it

# Element sizes, which the mesh follows and the estimate of its cost foresees

# The default elements per wavelength at order 4. The limits that the geometry sets hold as written at this density, and
# scale with it. A mesh that is at least twice as dense is made coarse, and then quartered.
BASE_DENSITY = 4.5
ARC_TURN = np.radians(24)  # the angle through which one element of a curved interface may turn
SMOOTH_ARC_TURN = np.radians(45)  # enough where ξ does not jump, so that the field has no kink
PLASMON_ARC_TURN = np.radians(13)  # where the interface carries a surface plasmon
PEAK_INDEX = 6.0  # how many times its usual value a resonant index, a material's or a plasmon's, is followed
LEAST_INDEX = 0.5  # a floor on the abs(n) that is followed, which keeps sizes finite where ε passes through 0

# Corners, where the field goes as r^ν

BLUNT_TURN = np.radians(8)  # an outline that turns by less at a vertex traces a curve, and has no corner there
MILD_EXPONENT = 2.0  # the ν of a corner at which only χ jumps; no corner counts as milder
CORNER_RATIO = 0.3  # the size of one ring of elements over the last one's; each ring cuts the error by this to the 2ν
