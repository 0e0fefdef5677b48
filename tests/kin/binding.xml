<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
  <model id="binding">
    <listOfCompartments><compartment id="cell" size="1e-12"/></listOfCompartments>
    <listOfSpecies>
      <species id="s1" name="Receptor 1" compartment="cell" initialAmount="3e-12"/>
    </listOfSpecies>
    <listOfReactions>
      <reaction id="bind" reversible="false">
        <listOfReactants><speciesReference species="s1"/></listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>kf</ci><ci>s1</ci></apply></math>
          <listOfParameters><parameter id="kf" value="1e-12"/></listOfParameters>
        </kineticLaw>
      </reaction>
      <reaction id="make" reversible="false">
        <listOfProducts><speciesReference species="s1"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><ci>kf</ci></math>
          <listOfParameters><parameter id="kf" value="1e-13"/></listOfParameters>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
