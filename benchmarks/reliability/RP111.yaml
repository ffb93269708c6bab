distribution:
  type: independent
  inputs:
    - {type: normal, mu: {interval: [-0.25, 0.25]}, sigma: {interval: [0.9, 1.1]}}
    - {type: normal, mu: {interval: [-0.25, 0.25]}, sigma: {interval: [0.9, 1.1]}}
gamble: models.py:rp111
event: true
reference: {lower: 3.8850e-08, upper: 1.2660e-05}
