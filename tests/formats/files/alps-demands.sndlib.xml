<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>MBITPERSEC</unit></meta>
 <networkStructure>
  <nodes>
   <node id="Zürich"><coordinates><x>8.54</x><y>47.38</y></coordinates></node>
   <node id="Genève"><coordinates><x>6.14</x><y>46.2</y></coordinates></node>
   <node id="Bern"><coordinates><x>7.45</x><y>46.95</y></coordinates></node>
   <node id="St.Gallen-Ost"><coordinates><x>9.38</x><y>47.42</y></coordinates></node>
  </nodes>
  <links>
  </links>
 </networkStructure>
 <demands>
  <demand id="d0"><source>Zürich</source><target>Genève</target><demandValue> 1250.5 </demandValue></demand>
  <demand id="d1"><source>Genève</source><target>St.Gallen-Ost</target><demandValue> 12.25 </demandValue></demand>
  <demand id="d2"><source>Bern</source><target>Zürich</target><demandValue> 300 </demandValue></demand>
 </demands>
</network>
