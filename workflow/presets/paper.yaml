# The paper's 10,000 blocks a point. docs/performance.md gives the cost.
run: paper
blocks: 10000
shard_seconds: 240
