distribution:
  type: independent
  inputs:
    - {type: normal, mu: {interval: [9.875, 10.125]}, sigma: {interval: [0.45, 0.55]}}
    - {type: normal, mu: {interval: [-0.25, 0.25]}, sigma: {interval: [0.9, 1.1]}}
    - {type: normal, mu: {interval: [3.75, 4.25]}, sigma: {interval: [0.9, 1.1]}}
gamble: models.py:rp77
event: true
reference: {lower: 1.8226e-09, upper: 9.6570e-06}
