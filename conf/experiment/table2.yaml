# @package _global_
# Troffaes, Table 2: the iterations on the Dirichlet example, in 20 repeats
defaults:
  - override /family: dirichlet_linear
  - override /method: iterated
n: 128
N: 128
repeats: 20
full_summary: true
