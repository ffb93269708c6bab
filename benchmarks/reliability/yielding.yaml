description: Two dependent stresses against a yield strength
distribution:
  type: independent
  inputs:
    stresses:
      type: gaussian_copula
      inputs:
        bending: {type: normal, mu: {interval: [140, 155]}, sigma: 25}
        shear: {type: normal, mu: 60, sigma: 15}
      correlation: {interval: [0.2, 0.6]}
    strength: {type: lognorm, mean: 330, cov: 0.07}
gamble: models.py:yielding
named: true
event: true
reference: {lower: 4.7650e-06, upper: 1.0161e-04}
