distribution:
  type: independent
  inputs:
    - {type: normal, mu: {interval: [75136.5, 80991.5]}, sigma: {interval: [10539, 12881]}}
    - {type: normal, mu: {interval: [0.01001, 0.01079]}, sigma: {interval: [0.001404, 0.001716]}}
gamble: models.py:rp28
event: true
reference: {lower: 5.4900e-10, upper: 7.3120e-06}
