<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
  <model id="decay">
    <listOfCompartments><compartment id="cell" size="2"/></listOfCompartments>
    <listOfSpecies><species id="A" compartment="cell" initialConcentration="3"/></listOfSpecies>
    <listOfParameters>
      <parameter id="k_decay" value="0.5" constant="false"/>
      <parameter id="time" value="7"/>
      <parameter id="clock" constant="false"/>
    </listOfParameters>
    <listOfRules>
      <assignmentRule variable="clock">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><ci>time</ci></math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="loss" reversible="false">
        <listOfReactants><speciesReference species="A"/></listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>cell</ci><ci>k_decay</ci><ci>A</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
