description: A rotor that fails at overspeed, and in a small region of resonance
distribution:
  type: independent
  inputs:
    speed: {type: lognorm, mean: {interval: [48, 52]}, cov: 0.15}
    mass: {type: normal, mu: {interval: [99, 101]}, sigma: 8}
gamble: models.py:rotor
named: true
event: true
reference: {lower: 6.8878e-04, upper: 1.6973e-03}
