from dendlearn.support.packages import software_versions as software_versions
