<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="signed" name="signed" substanceUnits="item" extentUnits="item">
    <annotation>
      <model xmlns="urn:reactdsl:sbml:1" name="signed" kinetics="falling" rates="signed">
        <role of="system" is="placeholder" />
        <role of="reaction1" is="propensity, unnamed" />
      </model>
    </annotation>
    <listOfCompartments>
      <compartment id="system" spatialDimensions="3" size="1" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="R" name="R" constant="false" compartment="system" hasOnlySubstanceUnits="true" boundaryCondition="false" initialAmount="0" />
      <species id="M" name="M" constant="false" compartment="system" hasOnlySubstanceUnits="true" boundaryCondition="false" initialAmount="0" />
    </listOfSpecies>
    <listOfReactions>
      <reaction id="reaction1" reversible="false">
        <listOfReactants>
          <speciesReference species="R" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R" stoichiometry="1" constant="true" />
          <speciesReference species="M" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide />
              <cn type="integer">5</cn>
              <apply>
                <plus />
                <cn type="integer">1</cn>
                <ci>R</ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
