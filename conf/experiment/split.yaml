# @package _global_
# The split of a fixed n*N = 8192 that gives the narrowest interval
defaults:
  - override /method: importance
method:
  member_share: 0.5
n: [16, 32, 64, 128, 256, 512, 1024, 2048, 4096]
budget: 16384  # a replication takes two samples
repeats: 100
full_summary: true
hydra:
  sweeper:
    params:
      family: beta_entropy,cosine,two_tails
