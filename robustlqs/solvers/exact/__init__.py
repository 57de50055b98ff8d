"""The exact method: spatial branch and bound on the coefficients, with a proof of its bound.

Given the best fit so far, the *incumbent*, a search shows that no coefficients reach a *cutoff*
just below its objective, or finds some that do. In homogeneous coordinates a few boxes, the
*charts*, cover all of space. A box is *closed* (pruned) if a bound shows that it holds no such
coefficients, and is halved otherwise. The cutoff only falls, so a closed box stays closed.

The modules here serve any estimator: the incumbent, the tree and its subtrees, preconditioning,
the schedule of partial bounds, and the estimate of the tree's size. A subpackage has the rest.

For LQS the calls run from `lqs.engine.solve_exact` to a `Portfolio` of methods, to
`BoxSearch.steps`, which hands subtrees to the workers as tasks, and from `run_task` to the kernel
`search_boxes`. The other methods branch on rows, or use the blocks or patterns of a design with
factors. docs/architecture.md has the glossary, and docs/proofs.md the rules of a proof.
"""
