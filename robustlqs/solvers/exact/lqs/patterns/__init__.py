"""Branch and bound for models with several factors, or with a slope for each level of one.

Rows that agree on the discrete columns form a *pattern*, and share an intercept. The patterns of
one level of the main factor form a *group*, within which the intercepts differ by the *links*: the
other discrete columns. Their coefficients get axes whose ends may be infinite, and each pattern
takes the best intercept that the box allows it. So a box that leaves them all free is the
relaxation with an intercept for each pattern, and no direction at infinity needs a lemma.

If each group has its own slope on the one link, that needs no axis: the group scores the most
intervals that one line meets.
"""
