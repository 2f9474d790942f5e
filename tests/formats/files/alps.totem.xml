<?xml version="1.0" encoding="UTF-8"?>
<domain ASID="64512">
  <info><units><unit type="delay" value="ms"/><unit type="bandwidth" value="kbps"/></units></info>
  <topology>
    <nodes>
      <node id="Zürich"><location latitude="47.38" longitude="8.54"/></node>
      <node id="Genève"><location latitude="46.2" longitude="6.14"/></node>
      <node id="Bern"><location latitude="46.95" longitude="7.45"/></node>
      <node id="St.Gallen-Ost"><location latitude="47.42" longitude="9.38"/></node>
    </nodes>
    <links>
      <link id="0_2"><from node="Zürich"/><to node="Bern"/><bw>10000000</bw></link>
      <link id="2_0"><from node="Bern"/><to node="Zürich"/><bw>10000000</bw></link>
      <link id="2_1"><from node="Bern"/><to node="Genève"/><bw>2488320</bw></link>
      <link id="1_2"><from node="Genève"/><to node="Bern"/><bw>2488320</bw></link>
      <link id="0_3"><from node="Zürich"/><to node="St.Gallen-Ost"/><bw>155500</bw></link>
      <link id="3_0"><from node="St.Gallen-Ost"/><to node="Zürich"/><bw>155500</bw></link>
      <link id="0_1"><from node="Zürich"/><to node="Genève"/></link>
      <link id="1_0"><from node="Genève"/><to node="Zürich"/></link>
    </links>
  </topology>
  <igp>
    <links>
      <link id="0_2"><static><mbw>10000000</mbw></static></link>
      <link id="2_0"><static><mbw>10000000</mbw></static></link>
      <link id="2_1"><static><mbw>2488320</mbw></static></link>
      <link id="1_2"><static><mbw>2488320</mbw></static></link>
      <link id="0_3"><static><mbw>155500</mbw></static></link>
      <link id="3_0"><static><mbw>155500</mbw></static></link>
      <link id="0_1"><static><mbw>1000000</mbw></static></link>
      <link id="1_0"><static><mbw>1000000</mbw></static></link>
    </links>
  </igp>
</domain>
