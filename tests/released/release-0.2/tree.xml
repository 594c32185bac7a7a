<opsa-mef>
  <define-fault-tree name="cooling">
    <define-gate name="no-flow"><or><basic-event name="power"/><gate name="no-pump"/></or></define-gate>
    <define-gate name="no-pump"><and><basic-event name="pump-a"/><basic-event name="pump-b"/></and></define-gate>
    <define-basic-event name="power"><float value="0.001"/></define-basic-event>
    <define-basic-event name="pump-a"><float value="0.05"/></define-basic-event>
    <define-basic-event name="pump-b"><float value="0.08"/></define-basic-event>
  </define-fault-tree>
</opsa-mef>
