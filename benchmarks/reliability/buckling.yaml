description: A column with four lognormal inputs
distribution:
  type: independent
  inputs:
    modulus: {type: lognorm, mean: {interval: [2.0e+8, 2.15e+8]}, cov: {interval: [0.04, 0.06]}}
    inertia: {type: lognorm, mean: 8.0e-6, cov: 0.08}
    length: {type: lognorm, mean: 4, cov: 0.02}
    load: {type: lognorm, mean: {interval: [380, 420]}, cov: {interval: [0.2, 0.25]}}
gamble: models.py:buckling
named: true
event: true
reference: {lower: 1.1758e-06, upper: 5.2746e-04}
