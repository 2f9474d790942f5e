<?xml version="1.0" encoding="UTF-8"?>
<TrafficMatrixFile>
  <info><units><unit type="delay" value="ms"/><unit type="bandwidth" value="kbps"/></units></info>
  <IntraTM ASID="64512">
    <src id="Zürich"><dst id="Zürich">0.0</dst><dst id="Genève">1250500</dst></src>
    <src id="Genève"><dst id="Genève">0.0</dst><dst id="St.Gallen-Ost">12250</dst></src>
    <src id="Bern"><dst id="Bern">0.0</dst><dst id="Zürich">300000</dst></src>
  </IntraTM>
</TrafficMatrixFile>
