<open-psa>
  <define-fault-tree name="transfer">
    <define-gate name="top"><or><basic-event name="bus"/><gate name="split"/></or></define-gate>
    <define-gate name="split"><xor><basic-event name="left"/><basic-event name="right"/></xor></define-gate>
  </define-fault-tree>
</open-psa>
