# A client, and five backends' addresses on one host. Each interface has its own worker.
host front
host back
ip -n front address add 192.0.2.1/24 dev eth0
for last in 11 12 13 14 15; do ip -n back address add "10.0.0.$last/24" dev eth0; done
ip -n back route add default via 10.0.0.1
serve back 80

start -j 2 "$GRAPHS/load-balancer.click" FRONT=front BACK=back BACK_WORKER=1 \
    BACKENDS="10.0.0.11, 10.0.0.12, 10.0.0.13, 10.0.0.14"
on front ping -c1 -W10 192.0.2.2
talk front balance 192.0.2.2 80 go &
client=$!
await test -e go.ready
ctl write balancer.add 10.0.0.15
touch go
wait "$client"
says "10.0.0.15 1 " ctl read balancer.backends
stop
