"""The exact method for least trimmed squares and the S-estimator.

Both objectives are concave in the squared residuals, and a square lies above each of its tangents.
With a tangent in place of each square the objective is concave in the coefficients, so on a box it
is least at a vertex. That bound errs by the square of the box's size, and closes nearly every box.
The rest lie where the rows near the fit leave a direction free, and cite a *subspace*.

The calls run from `prover.VertexMethod` to `VertexSearch`, and from `run_task` to the kernel
`search_boxes`. docs/proofs-lts.md argues each rule.
"""
