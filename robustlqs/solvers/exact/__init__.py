"""The exact method: spatial branch and bound on the coefficients, with a proof of its bound.

Given the best fit so far, the *incumbent*, a search shows that no coefficients reach a *cutoff*
just below its objective, or finds some that do. In homogeneous coordinates a few boxes, the
*charts*, cover all of space. A box is *closed* (pruned) if a bound shows that it holds no such
coefficients, and is halved otherwise. The cutoff only falls, so a closed box stays closed.

The modules here serve any estimator, and each subpackage has the methods of proof for one kind of
objective. From the top down:

- `base_engine` has the calls that the dispatcher makes, and `scheduler` shares out a fit's work.
- `portfolio` runs the methods of a `prover` in turn, each as an `attempt` at one target.
- `tree_method` begins a search again in new coordinates when a better fit calls for them.
- `rounds` hands the open parts of a `tree` to the workers as tasks.
- `tree_size` and `forecast` estimate the work left, and `bound_schedule` chooses partial proofs.

docs/architecture.md has the glossary and the scheduler's policy, and docs/proofs.md the rules of a
proof.
"""
