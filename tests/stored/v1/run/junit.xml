<?xml version="1.0" encoding="utf-8"?>
<testsuites name="hilbench" tests="3" failures="0" errors="0">
  <testsuite name="version-1" tests="3" failures="0" errors="0">
    <properties>
      <property name="source" value="emulated" />
    </properties>
    <testcase classname="version-1" name="every point is measured" />
    <testcase classname="version-1" name="frames_missed &lt;= 0 [point 0, CFO 20 kHz, IQ gain 1 dB, SNR 12 dB]" />
    <testcase classname="version-1" name="frames_missed &lt;= 0 [point 1, CFO 20 kHz, IQ gain 1 dB, SNR 30 dB]" />
  </testsuite>
</testsuites>
