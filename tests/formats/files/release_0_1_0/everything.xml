<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="everything" name="everything" substanceUnits="item" extentUnits="item">
    <notes>
      <body xmlns="http://www.w3.org/1999/xhtml">
        <p>Every part of the annotation.</p>
      </body>
    </notes>
    <annotation>
      <model xmlns="urn:reactdsl:sbml:1" name="everything" kinetics="combinatorial">
        <name of="beta" is="β" />
        <name of="N_1" is="N[1]" />
        <role of="system" is="placeholder" />
        <role of="k" is="param" />
        <role of="twice" is="param" />
        <role of="beta" is="observed param" />
        <role of="a" is="var" />
        <role of="x" is="var" />
        <role of="V" is="var" />
        <role of="half" is="let" />
        <role of="total" is="observe" />
        <role of="pair" is="mass action" />
        <role of="reaction2" is="propensity, unnamed" />
        <role of="reaction3" is="propensity, unnamed" />
        <role of="reaction4" is="propensity, unnamed" />
        <role of="reaction5" is="mass action, unnamed" />
        <role of="event1" is="when" />
        <role of="event2" is="when" />
        <role of="event3" is="when" />
        <role of="event4" is="at" />
        <role of="running" is="running" />
        <role of="full" is="stop" />
        <comment text="Every part of the annotation." />
        <require>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <gt />
              <ci>k</ci>
              <cn type="integer">0</cn>
            </apply>
          </math>
        </require>
        <size>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn type="integer">10</cn>
          </math>
        </size>
        <until>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn type="integer">4</cn>
          </math>
        </until>
      </model>
    </annotation>
    <listOfFunctionDefinitions>
      <functionDefinition id="modulo">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <lambda>
            <bvar>
              <ci>a</ci>
            </bvar>
            <bvar>
              <ci>b</ci>
            </bvar>
            <apply>
              <plus />
              <ci>a</ci>
              <apply>
                <minus />
                <apply>
                  <times />
                  <ci>b</ci>
                  <apply>
                    <floor />
                    <apply>
                      <divide />
                      <ci>a</ci>
                      <ci>b</ci>
                    </apply>
                  </apply>
                </apply>
              </apply>
            </apply>
          </lambda>
        </math>
      </functionDefinition>
    </listOfFunctionDefinitions>
    <listOfCompartments>
      <compartment id="system" spatialDimensions="3" size="1" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="X" name="X" constant="false" compartment="system" hasOnlySubstanceUnits="true" boundaryCondition="false" initialAmount="9" />
      <species id="R" name="R" constant="false" compartment="system" hasOnlySubstanceUnits="true" boundaryCondition="false" initialAmount="0" />
      <species id="N_1" name="N[1]" constant="false" compartment="system" hasOnlySubstanceUnits="true" boundaryCondition="false" initialAmount="3" />
      <species id="F" name="F" constant="true" compartment="system" hasOnlySubstanceUnits="true" boundaryCondition="true" initialAmount="2" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k" name="k" constant="false" value="0.5" />
      <parameter id="twice" name="twice" constant="false" />
      <parameter id="beta" name="β" constant="true" value="3" />
      <parameter id="a" name="a" constant="false" value="0" />
      <parameter id="x" name="x" constant="false" value="1" />
      <parameter id="V" name="V" constant="false" value="1" />
      <parameter id="half" name="half" constant="false" />
      <parameter id="total" name="total" constant="false" />
      <parameter id="running" value="1" constant="false" />
    </listOfParameters>
    <listOfRules>
      <assignmentRule variable="twice">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times />
            <cn type="integer">2</cn>
            <ci>k</ci>
          </apply>
        </math>
      </assignmentRule>
      <rateRule variable="V">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times />
            <ci>running</ci>
            <apply>
              <ci>modulo</ci>
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <cn type="integer">3</cn>
            </apply>
          </apply>
        </math>
      </rateRule>
      <assignmentRule variable="half">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <divide />
            <ci>X</ci>
            <cn type="integer">2</cn>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="total">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>half</ci>
            <ci>N_1</ci>
          </apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="pair" reversible="false">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="2" constant="true" />
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>running</ci>
              <apply>
                <times />
                <apply>
                  <divide />
                  <ci>k</ci>
                  <cn type="integer">2</cn>
                </apply>
                <apply>
                  <power />
                  <ci>X</ci>
                  <cn type="integer">2</cn>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="reaction2" reversible="false">
        <listOfReactants>
          <speciesReference species="N_1" stoichiometry="2" constant="true" />
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>running</ci>
              <piecewise>
                <piece>
                  <cn type="integer">5</cn>
                  <apply>
                    <gt />
                    <ci>N_1</ci>
                    <cn type="integer">0</cn>
                  </apply>
                </piece>
                <otherwise>
                  <cn type="integer">0</cn>
                </otherwise>
              </piecewise>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="reaction3" reversible="false">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="1" constant="true" />
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>running</ci>
              <piecewise>
                <piece>
                  <cn type="integer">1</cn>
                  <apply>
                    <gt />
                    <ci>X</ci>
                    <cn type="integer">0</cn>
                  </apply>
                </piece>
                <otherwise>
                  <cn type="integer">0</cn>
                </otherwise>
              </piecewise>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="reaction4" reversible="false">
        <listOfReactants>
          <speciesReference species="R" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R" stoichiometry="1" constant="true" />
          <speciesReference species="X" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>running</ci>
              <piecewise>
                <piece>
                  <ci>beta</ci>
                  <apply>
                    <gt />
                    <ci>R</ci>
                    <cn type="integer">0</cn>
                  </apply>
                </piece>
                <otherwise>
                  <cn type="integer">0</cn>
                </otherwise>
              </piecewise>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="reaction5" reversible="false">
        <listOfReactants>
          <speciesReference species="F" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>running</ci>
              <apply>
                <times />
                <ci>twice</ci>
                <ci>F</ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="event1" useValuesFromTriggerTime="false">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <cn type="integer">1</cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn type="integer">8</cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="a">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <piecewise>
                <piece>
                  <cn type="integer">1</cn>
                  <apply>
                    <neq />
                    <ci>running</ci>
                    <cn type="integer">0</cn>
                  </apply>
                </piece>
                <otherwise>
                  <ci>a</ci>
                </otherwise>
              </piecewise>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="event2" useValuesFromTriggerTime="false">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <gt />
              <ci>a</ci>
              <cn type="integer">0</cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn type="integer">7</cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="x">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <piecewise>
                <piece>
                  <apply>
                    <times />
                    <cn type="integer">2</cn>
                    <ci>x</ci>
                  </apply>
                  <apply>
                    <neq />
                    <ci>running</ci>
                    <cn type="integer">0</cn>
                  </apply>
                </piece>
                <otherwise>
                  <ci>x</ci>
                </otherwise>
              </piecewise>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="event3" useValuesFromTriggerTime="false">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <cn type="integer">1</cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn type="integer">6</cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="x">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <piecewise>
                <piece>
                  <apply>
                    <plus />
                    <ci>x</ci>
                    <cn type="integer">1</cn>
                  </apply>
                  <apply>
                    <neq />
                    <ci>running</ci>
                    <cn type="integer">0</cn>
                  </apply>
                </piece>
                <otherwise>
                  <ci>x</ci>
                </otherwise>
              </piecewise>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="event4" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <cn type="integer">2</cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn type="integer">1</cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="k">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <piecewise>
                <piece>
                  <cn>0.25</cn>
                  <apply>
                    <neq />
                    <ci>running</ci>
                    <cn type="integer">0</cn>
                  </apply>
                </piece>
                <otherwise>
                  <ci>k</ci>
                </otherwise>
              </piecewise>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="full" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <gt />
              <ci>X</ci>
              <cn type="integer">100</cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn type="integer">9</cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="running">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <cn type="integer">0</cn>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
