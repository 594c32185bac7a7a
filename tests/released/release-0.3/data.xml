<open-psa>
  <model-data>
    <define-basic-event name="bus"><Weibull><float value="9000"/><float value="2"/><float value="0"/><system-mission-time/></Weibull></define-basic-event>
    <define-basic-event name="left"><mul><float value="0.01"/><int value="3"/></mul></define-basic-event>
    <define-basic-event name="right"><float value="0.02"/></define-basic-event>
  </model-data>
</open-psa>
