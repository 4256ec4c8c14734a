# The tester, the ingress switch and the authority, with a cable between each two.
detent bench compare --quick --flows 1024 --rates 50,150 --trial 2s --wait 300s \
    --tester-ports $a0 $b1 --switch-ports $a1 $b0 --link-ports $c0 $c1 --out /tmp/report --json >compare.json
