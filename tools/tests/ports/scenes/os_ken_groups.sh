# A group and a meter, as os-ken writes and reads them.
. "$SCENES/openflow.sh"
cp "$SCENES/metered_hub.py" .
osken-manager --ofp-listen-host 127.0.0.1 --ofp-tcp-listen-port 6653 metered_hub.py &
switch "OPENFLOW=tcp:127.0.0.1:6653 punix:of"
await has_flow group:7 || await has_flow group:7 # Python may be slow to start.
pings
await grep 'metadata 0x8000000000000001' report
await grep 'OFPGroupStats(.*group_id=7,.*packet_count=[1-9][0-9]*,ref_count=1' report
await grep 'OFPGroupDescStats(.*port=1,.*port=2,.*group_id=7' report
await grep 'OFPGroupFeaturesStats(.*types=15' report
await grep 'OFPMeterStats(.*flow_count=1,.*meter_id=3,packet_in_count=[1-9]' report
await grep 'OFPMeterConfigStats(.*rate=5000,.*meter_id=3' report
await grep 'OFPMeterFeaturesStats(.*max_bands=8' report
stop
