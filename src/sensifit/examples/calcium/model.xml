<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="model">
    <listOfCompartments>
      <compartment id="cell" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="G_alpha" compartment="cell" initialConcentration="0.12" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="PLC" compartment="cell" initialConcentration="0.31" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="Ca_cyt" compartment="cell" initialConcentration="0.0058" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="Ca_er" compartment="cell" initialConcentration="4.3" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" value="0.09" constant="true"/>
      <parameter id="k2" value="2" constant="true"/>
      <parameter id="k3" value="1.27" constant="true"/>
      <parameter id="k4" value="3.73" constant="true"/>
      <parameter id="k5" value="1.27" constant="true"/>
      <parameter id="k6" value="32.24" constant="true"/>
      <parameter id="k7" value="2" constant="true"/>
      <parameter id="k8" value="0.05" constant="true"/>
      <parameter id="k9" value="13.58" constant="true"/>
      <parameter id="k10" value="153" constant="true"/>
      <parameter id="k11" value="4.85" constant="true"/>
      <parameter id="Km1" value="0.19" constant="true"/>
      <parameter id="Km2" value="0.73" constant="true"/>
      <parameter id="Km3" value="29.09" constant="true"/>
      <parameter id="Km4" value="2.67" constant="true"/>
      <parameter id="Km5" value="0.16" constant="true"/>
      <parameter id="Km6" value="0.05" constant="true"/>
    </listOfParameters>
    <listOfRules>
      <rateRule variable="G_alpha">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <apply>
              <minus/>
              <apply>
                <plus/>
                <ci> k1 </ci>
                <apply>
                  <times/>
                  <ci> k2 </ci>
                  <ci> G_alpha </ci>
                </apply>
              </apply>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> k3 </ci>
                  <ci> PLC </ci>
                  <ci> G_alpha </ci>
                </apply>
                <apply>
                  <plus/>
                  <ci> G_alpha </ci>
                  <ci> Km1 </ci>
                </apply>
              </apply>
            </apply>
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> k4 </ci>
                <ci> Ca_cyt </ci>
                <ci> G_alpha </ci>
              </apply>
              <apply>
                <plus/>
                <ci> G_alpha </ci>
                <ci> Km2 </ci>
              </apply>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="PLC">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <apply>
              <times/>
              <ci> k5 </ci>
              <ci> G_alpha </ci>
            </apply>
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> k6 </ci>
                <ci> PLC </ci>
              </apply>
              <apply>
                <plus/>
                <ci> PLC </ci>
                <ci> Km3 </ci>
              </apply>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="Ca_cyt">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <apply>
              <minus/>
              <apply>
                <plus/>
                <apply>
                  <divide/>
                  <apply>
                    <times/>
                    <ci> k7 </ci>
                    <ci> PLC </ci>
                    <ci> Ca_cyt </ci>
                    <ci> Ca_er </ci>
                  </apply>
                  <apply>
                    <plus/>
                    <ci> Ca_er </ci>
                    <ci> Km4 </ci>
                  </apply>
                </apply>
                <apply>
                  <times/>
                  <ci> k8 </ci>
                  <ci> PLC </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> k9 </ci>
                  <ci> G_alpha </ci>
                </apply>
              </apply>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> k10 </ci>
                  <ci> Ca_cyt </ci>
                </apply>
                <apply>
                  <plus/>
                  <ci> Ca_cyt </ci>
                  <ci> Km5 </ci>
                </apply>
              </apply>
            </apply>
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> k11 </ci>
                <ci> Ca_cyt </ci>
              </apply>
              <apply>
                <plus/>
                <ci> Ca_cyt </ci>
                <ci> Km6 </ci>
              </apply>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="Ca_er">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> k11 </ci>
                <ci> Ca_cyt </ci>
              </apply>
              <apply>
                <plus/>
                <ci> Ca_cyt </ci>
                <ci> Km6 </ci>
              </apply>
            </apply>
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> k7 </ci>
                <ci> PLC </ci>
                <ci> Ca_cyt </ci>
                <ci> Ca_er </ci>
              </apply>
              <apply>
                <plus/>
                <ci> Ca_er </ci>
                <ci> Km4 </ci>
              </apply>
            </apply>
          </apply>
        </math>
      </rateRule>
    </listOfRules>
  </model>
</sbml>
