distribution:
  type: independent
  inputs:
    - {type: normal, mu: {interval: [-0.25, 0.25]}, sigma: {interval: [0.9, 1.1]}}
    - {type: normal, mu: {interval: [-0.25, 0.25]}, sigma: {interval: [0.9, 1.1]}}
gamble: models.py:rp25
event: true
reference: {lower: 1.6840e-06, upper: 3.8360e-04}
