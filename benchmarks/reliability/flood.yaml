description: A dyke under a Gumbel flow
distribution:
  type: independent
  inputs:
    flow: {type: gumbel_r, mean: {interval: [1200, 1350]}, std: {interval: [550, 650]}}
    roughness: {type: lognorm, mean: {interval: [28, 32]}, cov: 0.15}
    bed: {type: uniform, low: 49, high: 51}
    crest: 55.5
gamble: models.py:flood
named: true
event: true
reference: {lower: 5.6549e-04, upper: 4.3867e-03}
