description: A small failure region far from the main one
distribution:
  type: independent
  inputs:
    a: {type: normal, mu: {interval: [-0.2, 0.2]}}
    b: {type: normal, mu: {interval: [-0.2, 0.2]}}
gamble: models.py:pocket
event: true
reference: {lower: 5.3376e-04, upper: 1.6233e-03}
