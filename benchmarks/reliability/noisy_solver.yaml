description: A cantilever whose deflection has a solver's noise
distribution:
  type: independent
  inputs:
    force: {type: lognorm, mean: {interval: [9, 10]}, cov: 0.2}
    length: {type: lognorm, mean: 2, cov: 0.02}
    stiffness: {type: lognorm, mean: {interval: [640, 700]}, cov: 0.1}
gamble: models.py:noisy_solver
named: true
event: true
reference: {lower: 9.9297e-06, upper: 3.1551e-04}
