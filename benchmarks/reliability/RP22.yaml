distribution:
  type: independent
  inputs:
    - {type: normal, mu: {interval: [-0.25, 0.25]}, sigma: {interval: [0.9, 1.1]}}
    - {type: normal, mu: {interval: [-0.25, 0.25]}, sigma: {interval: [0.9, 1.1]}}
gamble: models.py:rp22
event: true
reference: {lower: 5.0390e-04, upper: 1.7665e-02}
