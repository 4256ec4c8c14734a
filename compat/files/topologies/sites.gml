graph [
  node [ id 0 label "Gen&egrave;ve" Latitude 46.2 Longitude 6.1 ]
  node [ id 1 label "Paris" Latitude 48.9 Longitude 2.4 ]
  node [ id 2 label "London" ]
  edge [ source 0 target 1 ]
  edge [ source 1 target 2 delay "2.5ms" ]
]
