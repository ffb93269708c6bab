distribution:
  type: independent
  inputs:
    - {type: normal, mu: {interval: [-0.25, 0.25]}, sigma: {interval: [0.9, 1.1]}}
    - {type: normal, mu: {interval: [-0.25, 0.25]}, sigma: {interval: [0.9, 1.1]}}
gamble: models.py:four_branch
event: true
reference: {lower: 6.6250e-04, upper: 7.5520e-03}
