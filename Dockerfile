# The image holds one static binary and nothing else:
#
#   CGO_ENABLED=0 go build ./cmd/shard && docker build -t shard .
#   docker run --cap-add NET_ADMIN --device /dev/net/tun shard run --interface eth0 --open
FROM scratch
COPY shard /shard
ENTRYPOINT ["/shard"]
