"""Branch and bound for models with several factors, or with a slope for each level of one.

Rows that agree on the discrete columns form a *pattern*, and share an intercept. The patterns in
one level of the main factor form a *group*. Within a group, their intercepts differ by the effects
of the other discrete columns, the *links*. In ``y ~ x + firm + year``, each firm is a group, each
firm in one year is a pattern, and the year dummies are the links.

Each link's coefficient gets an axis, whose ends may be infinite, and each pattern takes the best
intercept that the box allows it. A box that leaves all the links unbounded therefore gives every
pattern a free intercept. That already bounds the directions at infinity, so no lemmas are needed.

In a model such as ``y ~ z + g * x``, there is one link, x, and each group has its own slope on it.
That slope needs no axis: a group scores the most of its rows' intervals that one line meets.
"""
