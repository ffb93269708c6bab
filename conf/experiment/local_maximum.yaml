# @package _global_
# From mu = 6 the iteration cycles, settles on the local maximum at 3.65, or finds the global one
defaults:
  - override /family: three_intervals
  - override /method: iterated
method:
  proposal: {mu: 6}
  normalise: false
  ess_target: 1  # go on to a fixed point
n: [1000, 10000, 100000]
N: 8
repeats: 20
full_summary: true
