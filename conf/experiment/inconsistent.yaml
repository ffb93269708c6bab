# @package _global_
# No consistency: for every n, histograms with enough bins give an envelope near 0
defaults:
  - override /family: histograms
  - override /method: importance
n: [4, 16, 64, 256]
N: 50
full_summary: true
hydra:
  sweeper:
    params:
      family.distribution.k: 4,16,64
      family.reference: 0.501
