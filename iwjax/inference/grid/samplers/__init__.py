"""The samplers, and parts of samplers, that need one or two parameters.

- `scope` says which posteriors each method accepts, and `independent` runs them over a batch.
- `kundu_howlader` draws the shape, and then a gamma rate.
- `joint_envelope` draws both at once, where the rate is not gamma.
- `importance` normalises and checks importance weights.
- `whitening` gives the coordinates in which the Markov chains run.
"""
