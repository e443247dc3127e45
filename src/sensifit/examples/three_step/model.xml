<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="model">
    <listOfCompartments>
      <compartment id="cell" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="G1" compartment="cell" initialConcentration="0.66667" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="G2" compartment="cell" initialConcentration="0.57254" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="G3" compartment="cell" initialConcentration="0.41758" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="E1" compartment="cell" initialConcentration="0.4" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="E2" compartment="cell" initialConcentration="0.36409" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="E3" compartment="cell" initialConcentration="0.29457" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="M1" compartment="cell" initialConcentration="1.419" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="M2" compartment="cell" initialConcentration="0.93464" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="V1" value="1" constant="true"/>
      <parameter id="Ki1" value="1" constant="true"/>
      <parameter id="ni1" value="2" constant="true"/>
      <parameter id="Ka1" value="1" constant="true"/>
      <parameter id="na1" value="2" constant="true"/>
      <parameter id="k1" value="1" constant="true"/>
      <parameter id="V2" value="1" constant="true"/>
      <parameter id="Ki2" value="1" constant="true"/>
      <parameter id="ni2" value="2" constant="true"/>
      <parameter id="Ka2" value="1" constant="true"/>
      <parameter id="na2" value="2" constant="true"/>
      <parameter id="k2" value="1" constant="true"/>
      <parameter id="V3" value="1" constant="true"/>
      <parameter id="Ki3" value="1" constant="true"/>
      <parameter id="ni3" value="2" constant="true"/>
      <parameter id="Ka3" value="1" constant="true"/>
      <parameter id="na3" value="2" constant="true"/>
      <parameter id="k3" value="1" constant="true"/>
      <parameter id="V4" value="0.1" constant="true"/>
      <parameter id="K4" value="1" constant="true"/>
      <parameter id="k4" value="0.1" constant="true"/>
      <parameter id="V5" value="0.1" constant="true"/>
      <parameter id="K5" value="1" constant="true"/>
      <parameter id="k5" value="0.1" constant="true"/>
      <parameter id="V6" value="0.1" constant="true"/>
      <parameter id="K6" value="1" constant="true"/>
      <parameter id="k6" value="0.1" constant="true"/>
      <parameter id="kcat1" value="1" constant="true"/>
      <parameter id="Km1" value="1" constant="true"/>
      <parameter id="Km2" value="1" constant="true"/>
      <parameter id="kcat2" value="1" constant="true"/>
      <parameter id="Km3" value="1" constant="true"/>
      <parameter id="Km4" value="1" constant="true"/>
      <parameter id="kcat3" value="1" constant="true"/>
      <parameter id="Km5" value="1" constant="true"/>
      <parameter id="Km6" value="1" constant="true"/>
      <parameter id="S" value="0.1" constant="true"/>
      <parameter id="P" value="0.05" constant="true"/>
    </listOfParameters>
    <listOfRules>
      <rateRule variable="G1">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <apply>
              <divide/>
              <ci> V1 </ci>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <power/>
                  <apply>
                    <divide/>
                    <ci> P </ci>
                    <ci> Ki1 </ci>
                  </apply>
                  <ci> ni1 </ci>
                </apply>
                <apply>
                  <power/>
                  <apply>
                    <divide/>
                    <ci> Ka1 </ci>
                    <ci> S </ci>
                  </apply>
                  <ci> na1 </ci>
                </apply>
              </apply>
            </apply>
            <apply>
              <times/>
              <ci> k1 </ci>
              <ci> G1 </ci>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="G2">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <apply>
              <divide/>
              <ci> V2 </ci>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <power/>
                  <apply>
                    <divide/>
                    <ci> P </ci>
                    <ci> Ki2 </ci>
                  </apply>
                  <ci> ni2 </ci>
                </apply>
                <apply>
                  <power/>
                  <apply>
                    <divide/>
                    <ci> Ka2 </ci>
                    <ci> M1 </ci>
                  </apply>
                  <ci> na2 </ci>
                </apply>
              </apply>
            </apply>
            <apply>
              <times/>
              <ci> k2 </ci>
              <ci> G2 </ci>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="G3">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <apply>
              <divide/>
              <ci> V3 </ci>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <power/>
                  <apply>
                    <divide/>
                    <ci> P </ci>
                    <ci> Ki3 </ci>
                  </apply>
                  <ci> ni3 </ci>
                </apply>
                <apply>
                  <power/>
                  <apply>
                    <divide/>
                    <ci> Ka3 </ci>
                    <ci> M2 </ci>
                  </apply>
                  <ci> na3 </ci>
                </apply>
              </apply>
            </apply>
            <apply>
              <times/>
              <ci> k3 </ci>
              <ci> G3 </ci>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="E1">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> V4 </ci>
                <ci> G1 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K4 </ci>
                <ci> G1 </ci>
              </apply>
            </apply>
            <apply>
              <times/>
              <ci> k4 </ci>
              <ci> E1 </ci>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="E2">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> V5 </ci>
                <ci> G2 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K5 </ci>
                <ci> G2 </ci>
              </apply>
            </apply>
            <apply>
              <times/>
              <ci> k5 </ci>
              <ci> E2 </ci>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="E3">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> V6 </ci>
                <ci> G3 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K6 </ci>
                <ci> G3 </ci>
              </apply>
            </apply>
            <apply>
              <times/>
              <ci> k6 </ci>
              <ci> E3 </ci>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="M1">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <apply>
              <divide/>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> kcat1 </ci>
                  <ci> E1 </ci>
                  <apply>
                    <minus/>
                    <ci> S </ci>
                    <ci> M1 </ci>
                  </apply>
                </apply>
                <ci> Km1 </ci>
              </apply>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <divide/>
                  <ci> S </ci>
                  <ci> Km1 </ci>
                </apply>
                <apply>
                  <divide/>
                  <ci> M1 </ci>
                  <ci> Km2 </ci>
                </apply>
              </apply>
            </apply>
            <apply>
              <divide/>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> kcat2 </ci>
                  <ci> E2 </ci>
                  <apply>
                    <minus/>
                    <ci> M1 </ci>
                    <ci> M2 </ci>
                  </apply>
                </apply>
                <ci> Km3 </ci>
              </apply>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <divide/>
                  <ci> M1 </ci>
                  <ci> Km3 </ci>
                </apply>
                <apply>
                  <divide/>
                  <ci> M2 </ci>
                  <ci> Km4 </ci>
                </apply>
              </apply>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="M2">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <apply>
              <divide/>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> kcat2 </ci>
                  <ci> E2 </ci>
                  <apply>
                    <minus/>
                    <ci> M1 </ci>
                    <ci> M2 </ci>
                  </apply>
                </apply>
                <ci> Km3 </ci>
              </apply>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <divide/>
                  <ci> M1 </ci>
                  <ci> Km3 </ci>
                </apply>
                <apply>
                  <divide/>
                  <ci> M2 </ci>
                  <ci> Km4 </ci>
                </apply>
              </apply>
            </apply>
            <apply>
              <divide/>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> kcat3 </ci>
                  <ci> E3 </ci>
                  <apply>
                    <minus/>
                    <ci> M2 </ci>
                    <ci> P </ci>
                  </apply>
                </apply>
                <ci> Km5 </ci>
              </apply>
              <apply>
                <plus/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <divide/>
                  <ci> M2 </ci>
                  <ci> Km5 </ci>
                </apply>
                <apply>
                  <divide/>
                  <ci> P </ci>
                  <ci> Km6 </ci>
                </apply>
              </apply>
            </apply>
          </apply>
        </math>
      </rateRule>
    </listOfRules>
  </model>
</sbml>
