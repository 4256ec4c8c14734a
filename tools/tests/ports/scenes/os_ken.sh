# A learning switch on os-ken.
. "$SCENES/openflow.sh"
cp "$SCENES/learning_switch.py" .
osken-manager --ofp-listen-host 127.0.0.1 --ofp-tcp-listen-port 6653 learning_switch.py &
switch "OPENFLOW=tcp:127.0.0.1:6653 punix:of"
await has_flow CONTROLLER || await has_flow CONTROLLER # Python may be slow to start.
pings
pings -s1472 -Mdo
await has_flow 'n_packets=[1-9].*actions=output:1'
await has_flow 'n_packets=[1-9].*actions=output:2'
stop
