from dendlearn.support.packages import pandas as pandas
