distribution:
  type: independent
  inputs:
    - {type: normal, mu: {interval: [1.25, 1.75]}, sigma: {interval: [0.9, 1.1]}}
    - {type: normal, mu: {interval: [2.25, 2.75]}, sigma: {interval: [0.9, 1.1]}}
gamble: models.py:rp53
event: true
reference: {lower: 1.0361e-02, upper: 7.0440e-02}
