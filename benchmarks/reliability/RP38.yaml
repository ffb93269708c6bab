distribution:
  type: independent
  inputs:
    - {type: normal, mu: {interval: [341.25, 358.75]}, sigma: {interval: [31.5, 38.5]}}
    - {type: normal, mu: {interval: [49.53, 52.07]}, sigma: {interval: [4.572, 5.588]}}
    - {type: normal, mu: {interval: [3.71475, 3.90525]}, sigma: {interval: [0.3429, 0.4191]}}
    - {type: normal, mu: {interval: [168.675, 177.325]}, sigma: {interval: [15.57, 19.03]}}
    - {type: normal, mu: {interval: [9.1455, 9.6145]}, sigma: {interval: [0.8442, 1.0318]}}
    - {type: normal, mu: {interval: [32.2725, 33.9275]}, sigma: {interval: [2.979, 3.641]}}
    - {type: normal, mu: {interval: [0.0351, 0.0369]}, sigma: {interval: [0.00324, 0.00396]}}
gamble: models.py:rp38
event: true
reference: {lower: 7.7570e-04, upper: 3.7140e-02}
