# @package _global_
# Troffaes, Table 4: the iterations on the entropy example
defaults:
  - override /family: beta_entropy
  - override /method: iterated
n: 1000
N: 10
full_summary: true
