# Every key of the first release.
version: 1
model: iq
gains: [[0.6, 0.9, 0.5], [0.8, 0.4, 1.2]]
samples: [[100], [150]]
noise_power: [1, 2]
rate: [600, 500, 400]
cost: [2, 1, 3]
max_miss: [10%, 0.05, 0.1]
max_false_alarm: 0.4
interference_budget: 0.02
false_alarm: null
