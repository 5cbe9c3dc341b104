"""Forward models, which predict what a cavity does in a gel of graded stiffness.

There are two interfaces. A `response.StepModel` (`rayleigh_ritz`, `table` and `fe`) is
dimensionless, and describes a gel with one step of stiffness. A `forward.ForwardModel`
(`ideal_gel`, `real_gel` and `relaxing_gel`) works in µm and kPa, and gives the Jacobian that a fit
needs. `neighbours` adds the effect of other cavities. Nothing here reads images or draws plots.
"""
